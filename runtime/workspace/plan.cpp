#include "runtime/workspace/plan.hpp"

namespace harl {

std::string family_of(std::string_view path) {
  const std::size_t name = path.rfind('/') + 1;
  std::size_t end = path.size();
  if (const std::size_t dot = path.rfind('.'); dot != std::string_view::npos && dot > name) {
    // "h5" and "mp4" name a kind of file; "00000003" numbers one.
    const std::string_view extension = path.substr(dot + 1);
    const bool has_letters = extension.find_first_not_of("0123456789-_") != std::string_view::npos;
    if (has_letters) end = dot;
  }
  std::string family(path.substr(0, name));
  bool in_digits = false;
  for (const char c : path.substr(name, end - name)) {
    const bool digit = c >= '0' && c <= '9';
    if (!digit || !in_digits) family += digit ? '*' : c;
    in_digits = digit;
  }
  return family.append(path.substr(end));
}

}  // namespace harl
