// Copying a range of one file to the same range of another, leaving holes as holes.
#pragma once

#include <cstdint>
#include <functional>
#include <span>

#include "runtime/base/result.hpp"

namespace harl {

struct Source {
  // lseek with SEEK_DATA or SEEK_HOLE; ENXIO past the last data.
  std::function<Result<std::uint64_t>(std::uint64_t, int)> seek;
  std::function<Result<std::size_t>(std::uint64_t, std::span<char>)> read;
};

// Writes all of the bytes, or fails.
using Sink = std::function<Status(std::uint64_t, std::span<char>)>;

Source plain_source(int fd, const std::string& name);
Sink plain_sink(int fd, std::string name);

// What the sink has in the source's holes must read as zeros already.
Status copy_data(const Source& source, const Sink& sink, std::uint64_t begin, std::uint64_t end);

}  // namespace harl
