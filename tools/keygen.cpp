#include <nlohmann/json.hpp>

#include "acquisition/curve_keys.hpp"
#include "tools/commands.hpp"
#include "tools/console.hpp"

namespace tomoloop {

ExitStatus keygen(const std::string& name) {
  const std::string public_key = write_new_keys(name);
  const nlohmann::ordered_json event = {{"event", "keygen"},
                                        {"public_key", public_key},
                                        {"public_file", name + ".key"},
                                        {"secret_file", name + ".key_secret"}};
  print_line(event.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace));
  return ExitStatus::done;
}

}  // namespace tomoloop
