"""Newton, EM and boosting loops."""
