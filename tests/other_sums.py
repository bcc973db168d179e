"""A plugin for ``make test-sums``, which builds the kernels with the count of sums that this processor does not use."""

from fnarx_cli.compiled import lanes

lanes.SUMS = {4: 8, 8: 4}[lanes.SUMS]
