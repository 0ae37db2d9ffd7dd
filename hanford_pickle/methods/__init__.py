"""The estimators: kriging, MAP, Bayes and PICKLE."""
