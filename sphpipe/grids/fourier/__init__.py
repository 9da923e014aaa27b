"""A grid on the double Fourier sphere: its spectrum, band limit and sign across the poles."""
