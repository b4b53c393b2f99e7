"""Expression graphs, their derivatives, and the programs made from them."""
