"""The iterations, each once and in its paper's notation. Every named method is a setting of one of them."""
