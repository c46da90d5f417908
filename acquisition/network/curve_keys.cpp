#include "acquisition/network/curve_keys.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>
#include <zmq.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "config/input_error.hpp"
#include "config/text_file.hpp"

namespace tomoloop {
namespace {

constexpr size_t kKeyLength = 40;

/// From a line such as: public-key = "..."
std::string key_in(std::string_view text, std::string_view label, const std::string& name) {
  for (std::string_view line; !text.empty(); text.remove_prefix(std::min(line.size() + 1, text.size()))) {
    line = text.substr(0, text.find('\n'));
    if (!line.substr(std::min(line.find_first_not_of(" \t"), line.size())).starts_with(label)) continue;
    const size_t open = line.find_first_of("\"'");
    std::string key(line.substr(open + 1, line.find_first_of("\"'", open + 1) - open - 1));
    std::array<uint8_t, 32> bytes = {};
    const auto is_printable = [](char c) { return c > ' ' && c < 0x7F; };
    if (key.size() != kKeyLength || !std::ranges::all_of(key, is_printable) ||
        zmq_z85_decode(bytes.data(), key.c_str()) == nullptr)
      throw InputError(fmt::format("{}: its {} is not 40 characters of Z85 in quotes.", name, label));
    return key;
  }
  return "";
}

void write_new_file(const std::string& path, const std::string& text, mode_t mode) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
  const bool written = file >= 0 && write(file, text.data(), text.size()) == std::ssize(text) && fsync(file) == 0;
  const int error = errno;
  if (file >= 0) close(file);
  if (!written) throw InputError(fmt::format("{}: cannot make it: {}.", path, std::generic_category().message(error)));
}

}  // namespace

KeyPair parse_keys(std::string_view text, const std::string& name) {
  KeyPair keys{key_in(text, "public-key", name), key_in(text, "secret-key", name)};
  if (keys.public_key.empty()) throw InputError(name + " has no public-key. Make keys with tomoloop keygen.");
  return keys;
}

KeyPair read_keys(const std::string& path, bool needs_secret) {
  KeyPair keys = parse_keys(read_text_file(path), path);
  if (needs_secret && keys.secret_key.empty())
    throw InputError(path + " has no secret-key. Name the .key_secret file.");
  return keys;
}

std::set<std::string> read_public_keys(const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code error;
  if (!fs::is_directory(path, error)) return {read_keys(path, false).public_key};
  std::set<std::string> keys;
  for (const fs::directory_entry& entry : fs::directory_iterator(path, error)) {
    if (entry.path().extension() == ".key") keys.insert(read_keys(entry.path(), false).public_key);
  }
  if (keys.empty()) throw InputError(path + " has no .key file, so no client could connect.");
  return keys;
}

std::string write_new_keys(const std::string& name) {
  std::array<char, kKeyLength + 1> public_key = {};
  std::array<char, kKeyLength + 1> secret_key = {};
  if (zmq_curve_keypair(public_key.data(), secret_key.data()) != 0)
    throw InputError("This libzmq was built without CURVE.");
  for (const std::string& path : {name + ".key", name + ".key_secret"}) {
    if (std::error_code error; std::filesystem::exists(path, error))
      throw InputError(path + " exists. Keys are never replaced.");
  }
  const std::string text = fmt::format("metadata\ncurve\n    public-key = \"{}\"\n", public_key.data());
  write_new_file(name + ".key_secret",
                 fmt::format("# Keep this file to yourself.\n{}    secret-key = \"{}\"\n", text, secret_key.data()),
                 0600);
  write_new_file(name + ".key", text, 0644);
  return public_key.data();
}

}  // namespace tomoloop
