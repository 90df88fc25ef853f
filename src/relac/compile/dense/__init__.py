"""Block nodes: a plan of products of whole tables, for models with few zeros."""
