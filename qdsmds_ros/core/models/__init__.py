"""What the estimators assume: of measurements, of outliers, of motion, and of where tags are."""
