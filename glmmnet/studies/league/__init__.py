"""Our models beside tuned rivals, on real portfolios."""
