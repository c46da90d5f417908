#pragma once

#include <functional>
#include <optional>
#include <span>
#include <utility>

#include "acquisition/formats/image_file.hpp"

// The little of HDF5 that the project needs.

namespace tomoloop {

/// For a program of our own, before it uses HDF5. The exit handler crashes on a file that a full disk kept from
/// closing.
void skip_hdf5_exit_handler();

/// Calls `use` in another program's process, and then gives HDF5 that program's error handler back.
void with_host_hdf5(const std::function<void()>& use);

/// Owns an HDF5 identifier, which is negative if the call that made it failed.
class Hdf5Id {
 public:
  explicit Hdf5Id(int64_t id = -1) : id_(id) {}
  Hdf5Id(Hdf5Id&& other) noexcept : id_(other.release()) {}
  Hdf5Id& operator=(Hdf5Id&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Hdf5Id();

  int64_t operator*() const { return id_; }
  explicit operator bool() const { return id_ >= 0; }
  int64_t release() { return std::exchange(id_, -1); }

 private:
  int64_t id_;
};

bool is_hdf5_file(const std::string& path);

/// Throws InputError.
class Hdf5Reader {
 public:
  explicit Hdf5Reader(const std::string& path);

  [[nodiscard]] const std::string& path() const { return path_; }

  /// True if the file has a link called `name`, even a dangling one.
  [[nodiscard]] bool has(const std::string& name) const;

  /// True if the link called `name` leads to an object.
  [[nodiscard]] bool can_open(const std::string& name) const;

  /// The full names of the first thousand links in a group, which is "" for the root; none if it is no group.
  [[nodiscard]] std::vector<std::string> children(const std::string& group) const;

  /// The text of a dataset that is one string; empty for any other dataset.
  [[nodiscard]] std::string text(const std::string& name) const;
  [[nodiscard]] std::string units(const std::string& name) const;
  [[nodiscard]] std::vector<double> numbers(const std::string& name) const;

  /// A dataset's length along each of its axes.
  [[nodiscard]] std::vector<int64_t> sides(const std::string& name) const;

  /// A text attribute of the dataset `name`; empty if there is none.
  [[nodiscard]] std::string attribute(const std::string& name, const char* attribute) const;
  [[nodiscard]] std::optional<double> number_attribute(const std::string& name, const char* attribute) const;

  /// An attribute of up to 64 numbers; empty if there is none.
  [[nodiscard]] std::vector<double> numbers_attribute(const std::string& name, const char* attribute) const;

  /// False for a dataset that was made and never filled, and so reads as its fill value.
  [[nodiscard]] bool was_written(const std::string& name) const;

  /// A 2 or 3-dimensional dataset as pages. With `rows_first`, its axes are row, page, column.
  [[nodiscard]] std::unique_ptr<ImageFile> images(const std::string& name, bool rows_first) const;

 private:
  [[nodiscard]] Hdf5Id dataset(const std::string& name, size_t cache_bytes = 0) const;

  std::string path_;
  Hdf5Id file_;
};

/// Makes groups as the names need them. Throws std::runtime_error.
class Hdf5Writer {
 public:
  explicit Hdf5Writer(const std::string& path);

  /// Adds a page to the 3-dimensional dataset `name`.
  void append(const std::string& name, const ImageShape& shape, const void* pixels);

  /// A list, or with more `columns` than one, a table.
  void write(const std::string& name, std::span<const double> numbers, size_t columns = 1);

  struct Source {
    std::string file;  ///< The name of a file in the same folder.
    int64_t pages;
  };

  /// Makes `name` a virtual dataset of floats, which joins the datasets of that name in `sources`.
  void join(const std::string& name, const ImageShape& shape, std::span<const Source> sources);
  void set_attribute(const std::string& name, const char* attribute, const std::string& text);
  void set_attribute(const std::string& name, const char* attribute, double number);

  /// Hands all to the system, so that the file opens even if the program is killed.
  void flush();
  void close();

 private:
  int64_t checked(int64_t result) const;
  [[nodiscard]] Hdf5Id create(const std::string& name, int64_t type, const Hdf5Id& space, int64_t layout) const;
  void set_attribute(const std::string& name, const char* attribute, int64_t type, const void* value);

  std::string path_;
  Hdf5Id file_;
  std::string growing_name_;
  Hdf5Id growing_;
  uint64_t pages_ = 0;
};

}  // namespace tomoloop
