"""The commands: each calls the function of its name and prints. They import late, so that each starts quickly."""
