"""The stated limits, in one place."""

MAX_ITEMS = 2**24
MAX_ITEM_BYTES = 2**20
# The longest length that protobuf writes in two bytes, which keeps a record's overhead within 48.
MAX_USER_BYTES = 2**14 - 1
