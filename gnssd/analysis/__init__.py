"""Statistics of finished series: accuracy, and tests of significance."""
