"""Operations that hold a graph of their own: roots, differential equations and loops."""
