"""What stands between rows and publishing: a release's description, its checks and its ledger."""
