//! BLS12-381 batch verification and certificate aggregation.
