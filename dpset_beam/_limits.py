"""The stated limits, in one place."""

MAX_ITEMS = 2**24
MAX_POOLS = 2**20
MAX_ITEM_BYTES = 2**20
# The longest length that protobuf writes in two bytes, which keeps a record's overhead within 48.
MAX_USER_BYTES = 2**14 - 1
# The default limit on an uploaded record. 65,536 items take up to 138,000 bytes before padding.
MAX_UPLOAD_BYTES = 160_000

# The Vandermonde field, 4093·2^28 + 1. It suits a number-theoretic transform, fits five bytes, and
# is large enough that shared points add at most about 2^-16 to the error at MAX_ITEMS.
FIELD_PRIME = 0xFFD0000001
COEFFICIENT_BYTES = 5
