"""Labels, numbers and small tables as text, for results and for what is derived from them."""
