"""The Jinja templates of the kernels and of the pages that mradc writes."""
