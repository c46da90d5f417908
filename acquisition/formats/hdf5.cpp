#include "acquisition/formats/hdf5.hpp"

#include <fmt/format.h>
#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <set>
#include <sstream>
#include <system_error>

#include "acquisition/formats/hdf5_filters.hpp"
#include "config/input_error.hpp"

namespace tomoloop {
namespace {

using Extent = std::array<hsize_t, 3>;

/// Call first on each thread. Errors are reported by exceptions, not printed.
void prepare_library() { H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr); }

std::string innermost_error() {
  std::string cause;
  const auto keep_first = [](unsigned n, const H5E_error2_t* error, void* text) {
    if (n == 0) *static_cast<std::string*>(text) = error->desc;
    return herr_t{0};
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_first, &cause);
  return cause.substr(0, cause.find_first_of(":\n"));
}

hid_t native_type(PixelType type) {
  switch (type) {
    case PixelType::u8: return H5T_NATIVE_UINT8;
    case PixelType::u16: return H5T_NATIVE_UINT16;
    case PixelType::u32: return H5T_NATIVE_UINT32;
    default: return H5T_NATIVE_FLOAT;
  }
}

PixelType pixel_type_of(const Hdf5Id& dataset) {
  const Hdf5Id type(H5Dget_type(*dataset));
  const H5T_class_t family = H5Tget_class(*type);
  if (family != H5T_INTEGER && family != H5T_FLOAT) return PixelType::none;
  const size_t bytes = H5Tget_size(*type);
  if (family == H5T_FLOAT || H5Tget_sign(*type) != H5T_SGN_NONE || bytes > 4) return PixelType::f32;
  if (bytes == 1) return PixelType::u8;
  return bytes == 2 ? PixelType::u16 : PixelType::u32;
}

/// The text of an attribute or dataset that is one string, which `read` fetches in a type.
template <class Read>
std::string read_string(const Hdf5Id& type, const Hdf5Id& space, Read read) {
  constexpr size_t kLongest = size_t{1} << 24;
  if (H5Tget_class(*type) != H5T_STRING || H5Sget_simple_extent_npoints(*space) != 1 || H5Tget_size(*type) > kLongest)
    return {};
  std::string text(H5Tget_size(*type), '\0');
  char* variable = nullptr;
  if (H5Tis_variable_str(*type) <= 0) {
    read(*type, text.data());
  } else if (read(*type, static_cast<void*>(&variable)) >= 0 && variable != nullptr) {
    text = variable;
    H5free_memory(variable);
  }
  text.resize(std::min(text.size(), text.find('\0')));
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

/// The sentence " It is a link to FILE." for an external link; else empty.
std::string link_target(const Hdf5Id& file, const std::string& name) {
  std::array<char, 4096> value = {};
  const char* other_file = nullptr;
  const char* object = nullptr;
  H5L_info_t link;
  const bool external =
      H5Lget_info(*file, name.c_str(), &link, H5P_DEFAULT) >= 0 && link.type == H5L_TYPE_EXTERNAL &&
      H5Lget_val(*file, name.c_str(), value.data(), value.size() - 1, H5P_DEFAULT) >= 0 &&
      H5Lunpack_elink_val(value.data(), std::min(link.u.val_size, value.size()), nullptr, &other_file, &object) >= 0;
  return external ? fmt::format(" It is a link to {} in {}, which has to be there too.", object, other_file) : "";
}

void require_filters(const Hdf5Id& layout, const std::string& name) {
  for (int n = 0; n < H5Pget_nfilters(*layout); ++n) {
    std::array<unsigned, 8> parameters = {};
    size_t count = parameters.size();
    const H5Z_filter_t filter = H5Pget_filter2(*layout, n, nullptr, &count, parameters.data(), 0, nullptr, nullptr);
    if (!provide_hdf5_filter(filter, parameters))
      throw InputError(
          fmt::format("{} is compressed with HDF5 filter {}. Put its plug-in on HDF5_PLUGIN_PATH.", name, filter));
  }
}

/// A file that another program is still writing in SWMR mode, or died writing, opens only in that mode.
Hdf5Id open_to_read(const char* path) {
  Hdf5Id file(H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT));
  if (!file) file = Hdf5Id(H5Fopen(path, H5F_ACC_RDONLY | H5F_ACC_SWMR_READ, H5P_DEFAULT));
  return file;
}

/// Where HDF5 looks for a source of a virtual dataset in the file `own`.
std::vector<std::filesystem::path> places_of(const std::filesystem::path& source, const std::filesystem::path& own) {
  if (source == ".") return {own};
  std::vector<std::filesystem::path> places;
  if (source.is_absolute()) places.push_back(source);
  const std::filesystem::path name = source.is_absolute() ? source.filename() : source;
  const char* prefixes = std::getenv("HDF5_VDS_PREFIX");
  std::istringstream list(prefixes != nullptr ? prefixes : "");
  for (std::string prefix; std::getline(list, prefix, ':');) {
    if (constexpr std::string_view kOrigin = "${ORIGIN}"; prefix.starts_with(kOrigin))
      prefix.replace(0, kOrigin.size(), std::filesystem::absolute(own).parent_path().string() + '/');
    places.push_back(prefix / name);
  }
  places.insert(places.end(), {own.parent_path() / name, name});
  return places;
}

/// HDF5 reads an absent source of a virtual dataset as its fill value, without a word. Sources may be virtual too.
void require_sources(const Hdf5Id& dataset, const std::string& name, std::set<std::string>& checked, int depth = 0) {
  constexpr int kMaxDepth = 8;
  const Hdf5Id layout(H5Dget_create_plist(*dataset));
  require_filters(layout, name);
  size_t count = 0;
  std::array<char, 4096> text = {};
  if (H5Pget_layout(*layout) != H5D_VIRTUAL || H5Pget_virtual_count(*layout, &count) < 0) return;
  if (depth == kMaxDepth)
    throw InputError(fmt::format("{}: virtual datasets are nested over {} deep.", name, kMaxDepth));
  H5Fget_name(*dataset, text.data(), text.size());
  const std::string own = text.data();
  for (size_t n = 0; n < count; ++n) {
    H5Pget_virtual_filename(*layout, n, text.data(), text.size());
    std::string source = text.data();
    // Of a pattern of names, the first file stands for all.
    if (const size_t at = source.find("%b"); at != std::string::npos && source.find("%%b") == std::string::npos)
      source.replace(at, 2, "0");
    for (size_t at = 0; (at = source.find("%%", at)) != std::string::npos; ++at) source.erase(at, 1);
    H5Pget_virtual_dsetname(*layout, n, text.data(), text.size());
    if (std::string_view(text.data()).find("%b") != std::string_view::npos) continue;
    if (!checked.insert(fmt::format("{} {} {} {}", depth, own, source, text.data())).second) continue;
    Hdf5Id inner;
    for (const std::filesystem::path& place : places_of(source, own)) {
      const Hdf5Id file = inner ? Hdf5Id() : open_to_read(place.c_str());
      if (file) inner = Hdf5Id(H5Dopen2(*file, text.data(), H5P_DEFAULT));
    }
    if (!inner)
      throw InputError(fmt::format("{} takes pages from {} in {}, which cannot be opened.", name, text.data(), source));
    require_sources(inner, source, checked, depth + 1);
  }
}

/// A chunk that spans many pages is read for each of them unless the cache can hold it. Any other is read once.
size_t chunk_cache_bytes(const Hdf5Id& dataset, int page_axis) {
  const Hdf5Id layout(H5Dget_create_plist(*dataset));
  Extent chunk = {};
  const bool by_page =
      H5Pget_layout(*layout) == H5D_CHUNKED && H5Pget_chunk(*layout, 3, chunk.data()) == 3 && chunk[page_axis] == 1;
  return by_page ? 0 : size_t{64} << 20;
}

class Hdf5Images final : public ImageFile {
 public:
  Hdf5Images(Hdf5Id dataset, std::string name, bool rows_first)
      : dataset_(std::move(dataset)),
        space_(H5Dget_space(*dataset_)),
        name_(std::move(name)),
        page_axis_(rows_first ? 1 : 0) {
    rank_ = H5Sget_simple_extent_ndims(*space_);
    const PixelType type = pixel_type_of(dataset_);
    if ((rank_ != 2 && rank_ != 3) || type == PixelType::none)
      throw InputError(name_ + " is not a stack of numeric images.");
    if (rank_ == 2) page_axis_ = 0;
    H5Sget_simple_extent_dims(*space_, &extent_[3 - rank_], nullptr);
    shape_ = {static_cast<int64_t>(extent_[2]), static_cast<int64_t>(extent_[1 - page_axis_]), type};
  }

  [[nodiscard]] ImageShape shape() const override { return shape_; }
  [[nodiscard]] int64_t pages() const override { return static_cast<int64_t>(extent_[page_axis_]); }

  void read_rows(int64_t page, RowRange rows, std::byte* pixels) override {
    Extent start = {};
    Extent count = extent_;
    start[page_axis_] = page;
    count[page_axis_] = 1;
    start[1 - page_axis_] = rows.first;
    count[1 - page_axis_] = rows.count;
    pixels += rows.first * shape_.columns * pixel_bytes(shape_.type);
    H5Sselect_hyperslab(*space_, H5S_SELECT_SET, &start[3 - rank_], nullptr, &count[3 - rank_], nullptr);
    const Hdf5Id memory(H5Screate_simple(rank_, &count[3 - rank_], nullptr));
    if (H5Dread(*dataset_, native_type(shape_.type), *memory, *space_, H5P_DEFAULT, pixels) < 0) {
      throw InputError(fmt::format("{}: cannot read frame {}: {}.", name_, page, innermost_error()));
    }
  }

 private:
  Hdf5Id dataset_;
  Hdf5Id space_;
  std::string name_;
  int page_axis_;
  int rank_ = 0;
  Extent extent_ = {1, 1, 1};
  ImageShape shape_;
};

}  // namespace

void skip_hdf5_exit_handler() { H5dont_atexit(); }

void with_host_hdf5(const std::function<void()>& use) {
  H5E_auto2_t handler = nullptr;
  void* data = nullptr;
  H5Eget_auto2(H5E_DEFAULT, &handler, &data);
  const auto put_back = [&](const void* /*unused*/) { H5Eset_auto2(H5E_DEFAULT, handler, data); };
  const std::unique_ptr<const void, decltype(put_back)> at_exit(&handler, put_back);
  use();
}

Hdf5Id::~Hdf5Id() {
  if (id_ >= 0) H5Idec_ref(id_);
}

bool is_hdf5_file(const std::string& path) {
  prepare_library();
  return H5Fis_hdf5(path.c_str()) > 0;
}

Hdf5Reader::Hdf5Reader(const std::string& path) : path_(path) {
  prepare_library();
  file_ = open_to_read(path.c_str());
  if (!file_) throw InputError(fmt::format("{}: cannot read it as HDF5: {}.", path, innermost_error()));
}

bool Hdf5Reader::has(const std::string& name) const { return H5Lexists(*file_, name.c_str(), H5P_DEFAULT) > 0; }

bool Hdf5Reader::can_open(const std::string& name) const {
  return static_cast<bool>(Hdf5Id(H5Oopen(*file_, name.c_str(), H5P_DEFAULT)));
}

std::vector<std::string> Hdf5Reader::children(const std::string& group) const {
  constexpr size_t kMaxChildren = 1000;
  std::vector<std::string> names;
  const auto add = [](hid_t /*group*/, const char* name, const H5L_info_t* /*link*/, void* list) -> herr_t {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return static_cast<std::vector<std::string>*>(list)->size() == kMaxChildren ? 1 : 0;
  };
  if (const Hdf5Id id(H5Gopen2(*file_, (group + '/').c_str(), H5P_DEFAULT)); id)
    H5Literate(*id, H5_INDEX_NAME, H5_ITER_INC, nullptr, add, &names);
  for (std::string& name : names) name.insert(0, group + '/');
  return names;
}

std::string Hdf5Reader::text(const std::string& name) const {
  const Hdf5Id id(H5Dopen2(*file_, name.c_str(), H5P_DEFAULT));
  if (!id) return {};
  return read_string(Hdf5Id(H5Dget_type(*id)), Hdf5Id(H5Dget_space(*id)),
                     [&](hid_t type, void* to) { return H5Dread(*id, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, to); });
}

std::string Hdf5Reader::units(const std::string& name) const {
  const std::string units = attribute(name, "units");
  return units.empty() ? attribute(name, "unit") : units;
}

Hdf5Id Hdf5Reader::dataset(const std::string& name, size_t cache_bytes) const {
  const Hdf5Id access(H5Pcreate(H5P_DATASET_ACCESS));
  H5Pset_chunk_cache(*access, 12421, cache_bytes, 1);
  Hdf5Id id(H5Dopen2(*file_, name.c_str(), *access));
  if (!id) {
    const std::string cause = innermost_error();
    throw InputError(fmt::format("{}: cannot open {}: {}.{}", path_, name, cause, link_target(file_, name)));
  }
  std::set<std::string> checked;
  require_sources(id, path_ + ": " + name, checked);
  return id;
}

bool Hdf5Reader::was_written(const std::string& name) const {
  const Hdf5Id id = dataset(name);
  const Hdf5Id layout(H5Dget_create_plist(*id));
  return H5Pget_layout(*layout) == H5D_VIRTUAL || H5Pget_external_count(*layout) > 0 || H5Dget_storage_size(*id) > 0;
}

std::vector<double> Hdf5Reader::numbers(const std::string& name) const {
  constexpr hssize_t kMaxNumbers = 100'000'000;
  const Hdf5Id id = dataset(name);
  const hssize_t count = H5Sget_simple_extent_npoints(*Hdf5Id(H5Dget_space(*id)));
  std::vector<double> values(count <= kMaxNumbers ? std::max<hssize_t>(count, 0) : 0);
  if (count != std::ssize(values) ||
      H5Dread(*id, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()) < 0) {
    throw InputError(fmt::format("{}: {} is not a list of at most {} numbers.", path_, name, kMaxNumbers));
  }
  return values;
}

std::vector<int64_t> Hdf5Reader::sides(const std::string& name) const {
  std::array<hsize_t, H5S_MAX_RANK> sides = {};
  const int rank = H5Sget_simple_extent_dims(*Hdf5Id(H5Dget_space(*dataset(name))), sides.data(), nullptr);
  return {sides.begin(), sides.begin() + std::max(rank, 0)};
}

std::string Hdf5Reader::attribute(const std::string& name, const char* attribute) const {
  const Hdf5Id id(H5Aopen_by_name(*file_, name.c_str(), attribute, H5P_DEFAULT, H5P_DEFAULT));
  if (!id) return {};
  return read_string(Hdf5Id(H5Aget_type(*id)), Hdf5Id(H5Aget_space(*id)),
                     [&](hid_t type, void* to) { return H5Aread(*id, type, to); });
}

std::vector<double> Hdf5Reader::numbers_attribute(const std::string& name, const char* attribute) const {
  const Hdf5Id id(H5Aopen_by_name(*file_, name.c_str(), attribute, H5P_DEFAULT, H5P_DEFAULT));
  const hssize_t count = id ? H5Sget_simple_extent_npoints(*Hdf5Id(H5Aget_space(*id))) : 0;
  std::vector<double> numbers(count > 0 && count <= 64 ? count : 0);
  if (!numbers.empty() && H5Aread(*id, H5T_NATIVE_DOUBLE, numbers.data()) < 0) numbers.clear();
  return numbers;
}

std::optional<double> Hdf5Reader::number_attribute(const std::string& name, const char* attribute) const {
  const std::vector<double> numbers = numbers_attribute(name, attribute);
  return numbers.size() == 1 && std::isfinite(numbers[0]) ? std::optional(numbers[0]) : std::nullopt;
}

std::unique_ptr<ImageFile> Hdf5Reader::images(const std::string& name, bool rows_first) const {
  const size_t cache_bytes = chunk_cache_bytes(dataset(name), rows_first ? 1 : 0);
  return std::make_unique<Hdf5Images>(dataset(name, cache_bytes), path_ + ": " + name, rows_first);
}

Hdf5Writer::Hdf5Writer(const std::string& path) : path_(path) {
  prepare_library();
  file_ = Hdf5Id(checked(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT)));
}

int64_t Hdf5Writer::checked(int64_t result) const {
  if (result >= 0) return result;
  const std::string cause = errno != 0 ? std::generic_category().message(errno) : innermost_error();
  throw std::runtime_error(fmt::format("{}: cannot write it: {}.", path_, cause));
}

Hdf5Id Hdf5Writer::create(const std::string& name, int64_t type, const Hdf5Id& space, int64_t layout) const {
  const Hdf5Id link(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(*link, 1);
  return Hdf5Id(checked(H5Dcreate2(*file_, name.c_str(), type, *space, *link, layout, H5P_DEFAULT)));
}

void Hdf5Writer::append(const std::string& name, const ImageShape& shape, const void* pixels) {
  errno = 0;
  const Extent page = {1, static_cast<hsize_t>(shape.rows), static_cast<hsize_t>(shape.columns)};
  if (name != growing_name_) {
    const Extent maximum = {H5S_UNLIMITED, page[1], page[2]};
    const Hdf5Id layout(H5Pcreate(H5P_DATASET_CREATE));
    H5Pset_chunk(*layout, 3, page.data());
    H5Pset_obj_track_times(*layout, false);  // the same slices give the same file
    growing_ = create(name, native_type(shape.type), Hdf5Id(H5Screate_simple(3, page.data(), maximum.data())), *layout);
    growing_name_ = name;
    pages_ = 0;
  }
  const Extent start = {pages_, 0, 0};
  const Extent extent = {++pages_, page[1], page[2]};
  checked(H5Dset_extent(*growing_, extent.data()));
  checked(H5Dwrite_chunk(*growing_, H5P_DEFAULT, 0, start.data(), page[1] * page[2] * pixel_bytes(shape.type), pixels));
}

void Hdf5Writer::write(const std::string& name, std::span<const double> numbers, size_t columns) {
  const Extent sides = {numbers.size() / columns, columns};
  const Hdf5Id space(H5Screate_simple(columns > 1 ? 2 : 1, sides.data(), nullptr));
  const Hdf5Id id = create(name, H5T_NATIVE_DOUBLE, space, H5P_DEFAULT);
  checked(H5Dwrite(*id, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, numbers.data()));
}

void Hdf5Writer::join(const std::string& name, const ImageShape& shape, std::span<const Source> sources) {
  Extent extent = {0, static_cast<hsize_t>(shape.rows), static_cast<hsize_t>(shape.columns)};
  for (const Source& source : sources) extent[0] += source.pages;
  const Hdf5Id space(H5Screate_simple(3, extent.data(), nullptr));
  const Hdf5Id layout(H5Pcreate(H5P_DATASET_CREATE));
  const float absent = NAN;
  H5Pset_fill_value(*layout, H5T_NATIVE_FLOAT, &absent);
  Extent start = {};
  for (const Source& source : sources) {
    extent[0] = source.pages;
    std::string file;
    for (const char c : source.file) file.append(c == '%' ? 2 : 1, c);
    H5Sselect_hyperslab(*space, H5S_SELECT_SET, start.data(), nullptr, extent.data(), nullptr);
    checked(H5Pset_virtual(*layout, *space, file.c_str(), name.c_str(),
                           *Hdf5Id(H5Screate_simple(3, extent.data(), nullptr))));
    start[0] += source.pages;
  }
  growing_ = create(name, H5T_NATIVE_FLOAT, space, *layout);
}

void Hdf5Writer::set_attribute(const std::string& name, const char* attribute, int64_t type, const void* value) {
  const Hdf5Id space(H5Screate(H5S_SCALAR));
  const Hdf5Id id(
      checked(H5Acreate_by_name(*file_, name.c_str(), attribute, type, *space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT)));
  checked(H5Awrite(*id, type, value));
}

void Hdf5Writer::set_attribute(const std::string& name, const char* attribute, const std::string& text) {
  const Hdf5Id type(H5Tcopy(H5T_C_S1));
  H5Tset_size(*type, H5T_VARIABLE);
  H5Tset_cset(*type, H5T_CSET_UTF8);
  const char* characters = text.c_str();
  set_attribute(name, attribute, *type, static_cast<const void*>(&characters));
}

void Hdf5Writer::set_attribute(const std::string& name, const char* attribute, double number) {
  set_attribute(name, attribute, H5T_NATIVE_DOUBLE, &number);
}

void Hdf5Writer::flush() { checked(H5Fflush(*file_, H5F_SCOPE_LOCAL)); }

void Hdf5Writer::close() {
  growing_ = Hdf5Id();
  checked(H5Fclose(file_.release()));
}

}  // namespace tomoloop
