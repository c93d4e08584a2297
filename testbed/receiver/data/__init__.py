"""From spectra to bits: detectors, demapping and decoding."""
