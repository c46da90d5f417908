#include "tests/support/scanners.hpp"

#include <sstream>

#include "config/resolve.hpp"
#include "config/toml_reader.hpp"

namespace tomoloop::test {

Settings settings_from(const std::string& settings) {
  Settings parsed;
  std::istringstream words("runtime.backend=cpu " + settings);
  for (std::string word; words >> word;) apply_override(parsed, word);
  return parsed;
}

Scanner scanner_from(const std::string& settings) { return resolve(settings_from(settings)); }

}  // namespace tomoloop::test
