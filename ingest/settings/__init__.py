"""The keys of each kind of source, beside the readers that obey them."""
