#include "bench/product.hpp"

#include <unistd.h>

#include "runtime/base/text.hpp"

namespace harl::bench {
namespace {

Result<std::string> find_near(const std::string& installed, const std::string& built) {
  const std::string here = parent_of(own_path());
  for (std::string path : {text(here, "/", installed), text(here, "/", built)}) {
    if (access(path.c_str(), R_OK) == 0) return path;
  }
  return fail(ENOENT, text("cannot find ", here, "/", installed, "; build or install all of HARL"));
}

}  // namespace

Result<Product> Product::init(const Directories& directories, const Words& options) {
  Product product;
  product.command_ = HARL_TRY(find_near("harl", "../cli/harl"));
  product.library_ = HARL_TRY(find_near(HARL_BIN_TO_LIB "/libharl.so", "../shim/libharl.so"));
  product.root_ = directories.root;
  Words words{"init"};
  for (const std::string& path : directories.hdds) words.insert(words.end(), {"--hdd", path});
  for (const std::string& path : directories.ssds) words.insert(words.end(), {"--ssd", path});
  words.insert(words.end(), options.begin(), options.end());
  HARL_TRY(product.harl(std::move(words)));
  return product;
}

Result<Outcome> Product::harl(Words words) const {
  words.insert(words.begin(), command_);
  return run({std::move(words), {"HARL_DIR=" + workspace()}, root_});
}

Words Product::preload(const std::string& mode) const {
  return {"LD_PRELOAD=" + library_, "HARL_MODE=" + mode, "HARL_DIR=" + workspace()};
}

}  // namespace harl::bench
