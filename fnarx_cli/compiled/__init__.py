"""The compiled kernels. They see plain arrays only, and check no index: their callers do."""
