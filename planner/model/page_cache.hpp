// What the kernel's page cache keeps from the devices. The traced durations tell which reads it
// served and which writes it absorbed.
#pragma once

#include "planner/family.hpp"
#include "planner/model/machine.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl::planner {

struct BehindCache {
  // The reads that missed, and the writes. Those that were absorbed come in order of offset, when
  // they are synced.
  Family devices;
  Prediction memory = {};         // seconds of copying from and to the cache, on placed files
  double syncs = 0;               // that had something to write
  double synced_share = 0;        // of the written bytes
  double in_order_share = 0;      // of the absorbed bytes, which can be sent before the sync
  bool has_many_writers = false;  // whose writes one file's cache absorbed in the same run
};

// A layout is chosen for a cache that is `empty`, and that must be emptied in the end. A prediction
// is for the cache `as_traced`.
enum class Cache : std::uint8_t { empty, as_traced };

BehindCache behind_cache(const Family& family, const Machine& machine, Cache cache,
                         const FileOptions& options);

// Whether each run that reads a file reads nearly all of it, and in all no more than the `room`
// bytes that the cache can hold.
bool is_read_whole(const Family& family, std::uint64_t room);

// Whether runs do that while they jump about in the files. Strides only skip forward.
enum class WholeReading : std::uint8_t { no, in_strides, scattered };
WholeReading whole_reading(const Family& family, std::uint64_t room);

}  // namespace harl::planner
