// Room for copies: booking it, evicting those of least benefit, and giving way to placed data.
#pragma once

#include "runtime/device/ledger.hpp"
#include "runtime/device/shelf.hpp"

namespace harl {

struct RoomRequest {
  std::vector<std::uint64_t> bytes;  // by device
  std::uint64_t benefit = 0;         // as in CopyHeader
  Id data = {};                      // of the copy that wants it, which is not evicted for it
};

// To be kept until the bytes have been written.
using Booking = std::optional<Ledger>;

// Evicts copies that are worth clearly less, if it must. ENOSPC if that would not be enough.
Result<Booking> book_room(const Shelf& shelf, const RoomRequest& request);

// Whether the device would still have the free space that copies leave to others.
bool has_free_space(const Shelf& shelf, std::uint32_t device, std::uint64_t bytes);

// Evicts copies until they fit into what placed files leave of the capacity. The caller must not
// hold the placed files' ledger. With `recount`, the copies' own is not trusted.
Status yield_capacity(const Shelf& shelf, bool recount = false);

// Evicts some of the copies on a device that is full. False if it has none.
bool yield_space(const Shelf& shelf, std::uint32_t device);

}  // namespace harl
