"""One estimator for two or more measured ends, on any line tree."""
