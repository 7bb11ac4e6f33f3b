// Families: the files that share a layout because their names differ only in numbers or hashes.
#pragma once

#include <string>
#include <string_view>

namespace harl {

// The path with each number and each hash as '*': "out_12/ckpt.0007.h5" gives "out_*/ckpt.*.h5".
// Digits in an extension that has letters too stay, and so do the first `fixed` bytes, which must
// end at a directory.
std::string family_of(std::string_view path, std::size_t fixed = 0);

// Whether two paths in one directory are equal but for the values of digits, and so of one family.
// This is much quicker than comparing families, and does not find all the files of one.
bool differ_only_in_digits(std::string_view a, std::string_view b);

// False only if the glob matches all the paths that differ from this one in that way, or none.
bool may_tell_digits_apart(std::string_view glob, std::string_view path);

// A path that belongs to the family.
std::string example_of(std::string family);

}  // namespace harl
