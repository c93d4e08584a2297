"""The reference phase, the residual CFO, and the estimators that are judged against them."""
