"""Readers of users' files.

Bytes are unpacked (`unpack`), decoded (`text`) and cut into cells by the reader of their format.
Cells become values in one place (`values`), and `staging` puts the requests in time order.
"""
