"""Banks of short filters, such as one level of a wavelet transform."""
