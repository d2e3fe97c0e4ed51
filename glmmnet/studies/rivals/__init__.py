"""Other libraries' models, under our estimators' interface."""
