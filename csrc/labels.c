/* Labels are mostly short. Up to 16 bytes, two words and a length say all there is to say of one,
   so a row costs a multiplication and a comparison, and its bytes are not visited again. */
#include "labels.h"

#include <stdlib.h>
#include <string.h>

/* The three records of Arrow's C interfaces, whose layouts are fixed for good. */
typedef struct arrow_schema {
    const char *format, *name, *metadata;
    int64_t flags, n_children;
    struct arrow_schema **children, *dictionary;
    void (*release)(struct arrow_schema *);
    void *owner;
} arrow_schema;

typedef struct arrow_array {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct arrow_array **children, *dictionary;
    void (*release)(struct arrow_array *);
    void *owner;
} arrow_array;

typedef struct arrow_stream {
    int (*get_schema)(struct arrow_stream *, arrow_schema *);
    int (*get_next)(struct arrow_stream *, arrow_array *);
    const char *(*get_last_error)(struct arrow_stream *);
    void (*release)(struct arrow_stream *);
    void *owner;
} arrow_stream;

typedef enum { OFFSETS_32, OFFSETS_64, VIEWS, NOT_TEXT } text_layout;

#define INLINE static inline __attribute__((always_inline))
#define SHORT_BYTES 16

/* A long label has a hash in `head`, and in `tail` the place of its copy among the table's bytes.
 */
typedef struct {
    uint64_t head, tail;
    int32_t length, code; /* the code plus 1, so that an empty slot is all zeros */
} slot;

typedef struct {
    slot *slots;
    int bits;
    int32_t n_labels;
    char *bytes;
    size_t n_bytes, room;
} table;

INLINE uint64_t word_at(const char *bytes, size_t size) {
    uint64_t word = 0;
    memcpy(&word, bytes, size);
    return word;
}

INLINE uint64_t mix(uint64_t word) {
    return (word ^ word >> 32) * 0x9E3779B97F4A7C15;
}

/* The reads overlap, so that none passes the label's end. */
INLINE slot key_of(const char *s, int32_t n) {
    const uint8_t *b = (const uint8_t *)s;
    if (n < 4)
        return (slot){n ? b[0] | b[n / 2] << 8 | b[n - 1] << 16 : 0, 0, n, 0};
    if (n < 8)
        return (slot){word_at(s, 4), word_at(s + n - 4, 4), n, 0};
    if (n <= SHORT_BYTES)
        return (slot){word_at(s, 8), word_at(s + n - 8, 8), n, 0};
    uint64_t hash = word_at(s + n - 8, 8);
    for (int32_t i = 0; i < n - 8; i += 8)
        hash = mix(hash) ^ word_at(s + i, 8);
    return (slot){hash, 0, n, 0};
}

INLINE size_t home_of(slot key, int bits) {
    uint64_t tail = key.length <= SHORT_BYTES ? key.tail : 0;
    return mix(mix(key.head) + tail + (uint64_t)key.length) >> (64 - bits);
}

static bool grow(table *t, int bits) {
    size_t size = (size_t)1 << bits;
    slot *slots = calloc(size, sizeof *slots);
    if (!slots)
        return false;
    for (size_t i = 0; t->slots && i < (size_t)1 << t->bits; i++) {
        if (!t->slots[i].code)
            continue;
        size_t at = home_of(t->slots[i], bits);
        while (slots[at].code)
            at = (at + 1) & (size - 1);
        slots[at] = t->slots[i];
    }
    free(t->slots);
    t->slots = slots, t->bits = bits;
    return true;
}

/* False if memory ran out. A chunk may be released before the next, so long labels are copied. */
static bool add_label(table *t, size_t at, slot key, const char *s) {
    if (key.length > SHORT_BYTES) {
        size_t needed = t->n_bytes + (size_t)key.length;
        if (needed > t->room) {
            char *bytes = realloc(t->bytes, 2 * needed);
            if (!bytes)
                return false;
            t->bytes = bytes, t->room = 2 * needed;
        }
        memcpy(t->bytes + t->n_bytes, s, (size_t)key.length);
        key.tail = t->n_bytes, t->n_bytes = needed;
    }
    key.code = ++t->n_labels;
    t->slots[at] = key;
    /* A collision costs a mispredicted branch, so a table that fits in cache is kept nearly empty.
     */
    int64_t spare = t->bits < 16 ? 16 : 2;
    return t->n_labels < INT32_MAX &&
           (spare * t->n_labels <= (int64_t)1 << t->bits || grow(t, t->bits + 1));
}

INLINE const char *text_at(const arrow_array *a, text_layout layout, int64_t i, int64_t *length) {
    if (layout == VIEWS) {
        const int32_t *view = (const int32_t *)a->buffers[1] + 4 * i;
        *length = view[0];
        return view[0] <= 12 ? (const char *)(view + 1)
                             : (const char *)a->buffers[2 + view[2]] + view[3];
    }
    const int32_t *narrow = a->buffers[1];
    const int64_t *wide = a->buffers[1];
    int64_t start = layout == OFFSETS_32 ? narrow[i] : wide[i];
    *length = (layout == OFFSETS_32 ? narrow[i + 1] : wide[i + 1]) - start;
    return *length ? (const char *)a->buffers[2] + start : "";
}

INLINE bool encode_chunk(table *t, const arrow_array a, text_layout layout, int64_t first,
                         int32_t *restrict codes, int64_t *restrict firsts) {
    const uint8_t *valid = a.null_count ? a.buffers[0] : NULL;
    for (int64_t row = first, i = a.offset; row < first + a.length; row++, i++) {
        if (valid && !(valid[i / 8] >> (i % 8) & 1)) {
            codes[row] = -1;
            continue;
        }
        int64_t length;
        const char *s = text_at(&a, layout, i, &length);
        if (length > INT32_MAX)
            return false;
        const slot key = key_of(s, (int32_t)length);
        size_t at = home_of(key, t->bits);
        const slot *found;
        for (; (found = &t->slots[at])->code; at = (at + 1) & (((size_t)1 << t->bits) - 1))
            if (found->head == key.head && found->length == key.length &&
                (length <= SHORT_BYTES ? found->tail == key.tail
                                       : memcmp(t->bytes + found->tail, s, (size_t)length) == 0))
                break;
        codes[row] = found->code ? found->code - 1 : t->n_labels;
        if (!found->code) {
            firsts[t->n_labels] = row;
            if (!add_label(t, at, key, s))
                return false;
        }
    }
    return true;
}

static text_layout layout_of(arrow_stream *stream) {
    static const char *const FORMATS[] = {"u", "z", "U", "Z", "vu", "vz"};
    arrow_schema schema;
    if (!stream->release || stream->get_schema(stream, &schema))
        return NOT_TEXT;
    int i = 0;
    while (i < 6 && strcmp(schema.format, FORMATS[i]) != 0)
        i++;
    schema.release(&schema);
    return (text_layout)(i / 2);
}

qt_status qt_encode_text(void *source, int64_t n_rows, int32_t *codes, int64_t *firsts,
                         int32_t *n_labels) {
    arrow_stream *stream = source;
    const text_layout layout = layout_of(stream);
    table t = {0};
    qt_status status = layout == NOT_TEXT ? QT_UNSUPPORTED : grow(&t, 8) ? QT_OK : QT_NO_MEMORY;
    int64_t done = 0;
    for (arrow_array a; status == QT_OK && !stream->get_next(stream, &a) && a.release;) {
        if (a.length > n_rows - done)
            status = QT_UNSUPPORTED;
        else if (!(layout == VIEWS        ? encode_chunk(&t, a, VIEWS, done, codes, firsts)
                   : layout == OFFSETS_32 ? encode_chunk(&t, a, OFFSETS_32, done, codes, firsts)
                                          : encode_chunk(&t, a, OFFSETS_64, done, codes, firsts)))
            status = QT_NO_MEMORY;
        done += a.length;
        a.release(&a);
    }
    *n_labels = t.n_labels;
    free(t.slots);
    free(t.bytes);
    return status == QT_OK && done != n_rows ? QT_UNSUPPORTED : status;
}
