// The steps that all moves share. For the mover's own files.
#pragma once

#include "runtime/mover/mover.hpp"

namespace harl::moving {

inline constexpr std::string_view kName = "the file";

// For a step whose failure leaves only something that fsck tidies up.
void best_effort(const Status& outcome);

// A new, empty store for the logical file.
Result<std::shared_ptr<PlacedFile>> make_store(
    int fd, const Placement& placement, const Handle& handle,
    const PlacedFile::Inheritance* inheritance = nullptr);

// Gives the store its size and time, and syncs it.
Status complete(PlacedFile& store, std::uint64_t size, const timespec& modified);

// If `prepared` is no error, points the logical file at the store. Frees a store that is not used.
Status switch_to(int fd, PlacedFile& store, const Status& prepared);

// Runs `leave`, which makes the logical file stop naming `file`, and then frees the data.
Status move_out(PlacedFile& file, int fd, FunctionRef<Status()> leave);

// Calls act(file) until the file holds still; does nothing once it is plain.
Status with_placed(int fd, FunctionRef<Status(PlacedFile&)> act);

// Writing the pointer or the data must not show as a change of the file.
void put_back(int fd, const struct stat& before, const timespec& modified);

Failure open_elsewhere();
Status sync_logical(int fd);
Status write_all(PlacedFile& file, std::span<Piece> pieces);

}  // namespace harl::moving
