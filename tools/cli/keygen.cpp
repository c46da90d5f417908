
#include "acquisition/network/curve_keys.hpp"
#include "rt/engine/json_text.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {

ExitStatus keygen(const std::string& name) {
  const std::string public_key = write_new_keys(name);
  const nlohmann::ordered_json event = {{"event", "keygen"},
                                        {"public_key", public_key},
                                        {"public_file", name + ".key"},
                                        {"secret_file", name + ".key_secret"}};
  print_line(one_line(event));
  return ExitStatus::done;
}

}  // namespace tomoloop
