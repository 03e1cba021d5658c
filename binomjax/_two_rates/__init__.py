"""What `two_sample` and `paired` share. A `Contrast` holds all that tells their designs apart."""
