"""Where the solids are: their faces, their connected pieces, and their panels. It knows no scalar."""
