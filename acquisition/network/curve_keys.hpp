#pragma once

#include <set>
#include <string>
#include <string_view>

// Keys for ZeroMQ's CURVE, in its own certificate files. A key is 40 characters of Z85. All of this throws InputError.

namespace tomoloop {

struct KeyPair {
  std::string public_key;
  std::string secret_key;  ///< Empty in a public file.
};

/// `name` stands for the text in errors, which never show a key.
KeyPair parse_keys(std::string_view text, const std::string& name);
KeyPair read_keys(const std::string& path, bool needs_secret);

/// The public keys in one file, or in each .key file of a folder.
std::set<std::string> read_public_keys(const std::string& path);

/// Makes NAME.key and NAME.key_secret, the second for its owner alone. Neither may exist. Returns the public key.
std::string write_new_keys(const std::string& name);

}  // namespace tomoloop
