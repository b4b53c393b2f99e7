"""Local observability, by the rank condition of Hermann and Krener (1977).

For x' = f(x, u) and y = h(x, u), with the estimated parameters as constant states, the observability matrix stacks
the gradients in x of h, L_f h, L_f L_f h and so on, where L_f is the Lie derivative along f. In discrete time it stacks
those of h(x), h(f(x)) and so on (Nijmeijer, 1982). An unknown is observable if its unit vector is in their row space.
"""
