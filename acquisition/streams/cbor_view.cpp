#include "acquisition/streams/cbor_view.hpp"

#include <cbor.h>

#include <algorithm>

namespace tomoloop {
namespace {

enum class Head { fault, simple, whole, negative, real, bytes, text, chunks, list, map, tag, stop };

struct Token {
  static constexpr uint64_t kUntilStop = UINT64_MAX;

  Head head = Head::simple;
  uint64_t count = 0;  ///< A whole number or tag, or the items or pairs that follow.
  double real = 0;
  Bytes content = {};
};

const cbor_callbacks& callbacks() {
  static const cbor_callbacks table = [] {
    const auto counted = []<Head kHead>() {
      return [](void* token, auto count) {
        *static_cast<Token*>(token) = {kHead, std::min<uint64_t>(count, Token::kUntilStop - 1)};
      };
    };
    const auto open = []<Head kHead>() {
      return [](void* token) { *static_cast<Token*>(token) = {kHead, Token::kUntilStop}; };
    };
    const auto string = []<Head kHead>() {
      return [](void* token, cbor_data data, auto size) {
        *static_cast<Token*>(token) = {kHead, 0, 0, std::as_bytes(std::span(data, size))};
      };
    };
    const auto real = [](void* token, auto value) { *static_cast<Token*>(token) = {Head::real, 0, value}; };
    const auto assign = [](auto callback, auto&... slots) { ((slots = callback), ...); };
    cbor_callbacks c = cbor_empty_callbacks;
    assign(counted.operator()<Head::whole>(), c.uint8, c.uint16, c.uint32, c.uint64);
    assign(counted.operator()<Head::negative>(), c.negint8, c.negint16, c.negint32, c.negint64);
    assign(real, c.float2, c.float4, c.float8);
    assign(open.operator()<Head::chunks>(), c.byte_string_start, c.string_start);
    c.byte_string = string.operator()<Head::bytes>();
    c.string = string.operator()<Head::text>();
    c.array_start = counted.operator()<Head::list>();
    c.indef_array_start = open.operator()<Head::list>();
    c.map_start = counted.operator()<Head::map>();
    c.indef_map_start = open.operator()<Head::map>();
    c.tag = counted.operator()<Head::tag>();
    c.indef_break = open.operator()<Head::stop>();
    return c;
  }();
  return table;
}

Token take_token(Bytes& rest) {
  Token token;
  if (rest.empty()) return {Head::fault};
  const cbor_decoder_result result =
      cbor_stream_decode(reinterpret_cast<cbor_data>(rest.data()), rest.size(), &callbacks(), &token);
  // libcbor 0.8 adds a string's length to its head's without minding overflow.
  if (result.status != CBOR_DECODER_FINISHED || result.read == 0 || result.read > rest.size() ||
      token.content.size() > result.read)
    return {Head::fault};
  rest = rest.subspan(result.read);
  return token;
}

Token take_untagged(Bytes& rest) {
  Token token = take_token(rest);
  while (token.head == Head::tag) token = take_token(rest);
  return token;
}

Token first_token(Bytes item) { return take_untagged(item); }

/// Returns the item's own head: `stop` where a container ends.
Head skip_item(Bytes& rest, int depth) {
  const Token token = take_untagged(rest);
  if (token.head != Head::list && token.head != Head::map && token.head != Head::chunks) return token.head;
  const bool open = token.count == Token::kUntilStop;
  if (depth == CborView::kMaxDepth || (!open && token.count > rest.size())) return Head::fault;
  for (uint64_t n = 0; open || n < token.count * (token.head == Head::map ? 2 : 1); ++n) {
    const Head inner = skip_item(rest, depth + 1);
    if (inner == Head::stop && open) break;
    if (inner == Head::stop || inner == Head::fault) return Head::fault;
  }
  return token.head;
}

}  // namespace

CborView::CborView(Bytes bytes) noexcept {
  Bytes rest = bytes;
  if (const Head head = skip_item(rest, 0); head != Head::fault && head != Head::stop)
    item_ = bytes.first(bytes.size() - rest.size());
}

template <class Found>
CborView CborView::find(Found found) const noexcept {
  Bytes rest = item_;
  const Token token = take_untagged(rest);
  const auto take = [&] {
    const CborView item(rest);
    rest = rest.subspan(item.item_.size());
    return item;
  };
  for (uint64_t n = 0; n < token.count && (token.head == Head::list || token.head == Head::map); ++n) {
    const CborView key = token.head == Head::map ? take() : CborView();
    if (const CborView value = take(); !value || found(n, key)) return value;
  }
  return {};
}

CborView CborView::operator[](std::string_view key) const noexcept {
  return find([&](size_t /*index*/, const CborView& name) { return !key.empty() && name.text() == key; });
}

CborView CborView::at(size_t index) const noexcept {
  return find([&](size_t n, const CborView& /*name*/) { return n == index; });
}

uint64_t CborView::tag() const noexcept {
  Bytes rest = item_;
  const Token token = take_token(rest);
  return token.head == Head::tag ? token.count : 0;
}

CborView CborView::tagged() const noexcept {
  Bytes rest = item_;
  return take_token(rest).head == Head::tag ? CborView(rest) : CborView();
}

std::string_view CborView::text() const noexcept {
  const Token token = first_token(item_);
  if (token.head != Head::text) return {};
  return {reinterpret_cast<const char*>(token.content.data()), token.content.size()};
}

Bytes CborView::bytes() const noexcept {
  const Token token = first_token(item_);
  return token.head == Head::bytes ? token.content : Bytes();
}

std::optional<double> CborView::number() const noexcept {
  if (const Token token = first_token(item_); token.head == Head::real) return token.real;
  const std::optional<int64_t> whole = integer();
  return whole ? std::optional(static_cast<double>(*whole)) : std::nullopt;
}

std::optional<int64_t> CborView::integer() const noexcept {
  const Token token = first_token(item_);
  if ((token.head != Head::whole && token.head != Head::negative) || token.count > INT64_MAX) return std::nullopt;
  return token.head == Head::whole ? static_cast<int64_t>(token.count) : -1 - static_cast<int64_t>(token.count);
}

}  // namespace tomoloop
