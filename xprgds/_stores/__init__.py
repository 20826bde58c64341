"""Zarr stores from paths and URLs, made safe to list, write and delete in."""

from .keys import (
    check_names_differ,
    create_key,
    delete_key,
    has_key,
    is_litter,
    is_own,
    list_keys,
    read_group,
    read_key,
    remove_empty_folders,
    root_attrs,
    write_group,
    write_key,
    write_labels,
)
from .netcdf import open_netcdf
from .opening import Location, cannot_replace, folder_of, open_store, same_place
from .overwriting import protected
from .reading import DECODING, Reader, inherited_labels, quiet_zarr

__all__ = [
    "DECODING",
    "Location",
    "Reader",
    "cannot_replace",
    "check_names_differ",
    "create_key",
    "delete_key",
    "folder_of",
    "has_key",
    "inherited_labels",
    "is_litter",
    "is_own",
    "list_keys",
    "open_netcdf",
    "open_store",
    "protected",
    "quiet_zarr",
    "read_group",
    "read_key",
    "remove_empty_folders",
    "root_attrs",
    "same_place",
    "write_group",
    "write_key",
    "write_labels",
]
