"""Planning a study: power, assurance and sample sizes."""
