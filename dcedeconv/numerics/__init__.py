"""Operations on curves and grids that several parts of the science share."""
