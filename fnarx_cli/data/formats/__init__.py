"""One small reader a file format. Each gives records: traces as their files hold them."""
