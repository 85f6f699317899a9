/* The short cut for changes gives what protobuf-c gives. */
#include "proto/unpack.h"
#include "tests/support/harness.h"

enum {
    MESSAGES = 3000,
    CHANGES_MAX = 5,
    SPOILINGS = 20,
    SIZE_MAX_BYTES = 4096,
};

static uint16_t seed[3] = {1};

static uint64_t pick(uint64_t count)
{
    return (uint64_t)nrand48(seed) % count;
}

/* Of any length as a varint. */
static uint64_t pick_integer(void)
{
    return (pick(1 << 30) << 34 ^ pick(1 << 30) << 17 ^ pick(1 << 30)) >> pick(64);
}

static void change_fill(struct arena *arena, Wire__Change *change)
{
    const ProtobufCMessageDescriptor *type = &wire__change__descriptor;

    for (size_t i = 0; i < type->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &type->fields[i];
        void *member = (uint8_t *)change + field->offset;

        if (field->type == PROTOBUF_C_TYPE_STRING)
            *(const char **)member = pick(8) ? "" : "a name";
        else if (field->type == PROTOBUF_C_TYPE_MESSAGE)
            *(void **)member = pick(8) ? NULL : arena_message(arena, field->descriptor);
        else if (field->type == PROTOBUF_C_TYPE_UINT64)
            *(uint64_t *)member = pick(2) * pick_integer();
        else
            *(uint32_t *)member = (uint32_t)(pick(2) * pick_integer());
    }
}

static size_t pack_any_batch(struct arena *arena, uint8_t *bytes)
{
    Wire__Message message = WIRE__MESSAGE__INIT;
    Wire__Batch batch = WIRE__BATCH__INIT;

    batch.time = pick_integer();
    batch.last = (int)pick(2);
    batch.totals = pick(2) ? arena_message(arena, &wire__totals__descriptor) : NULL;
    for (uint64_t left = pick(CHANGES_MAX + 1); left; left--)
        change_fill(arena,
                    ARENA_APPEND(arena, batch.changes, batch.n_changes, &wire__change__descriptor));
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &batch;
    return wire__message__pack(&message, bytes);
}

/* Returns whether protobuf-c takes the bytes. */
static bool assert_same_as_protobuf(struct arena *arena, const uint8_t *bytes, size_t size)
{
    uint8_t ours[2 * SIZE_MAX_BYTES], theirs[2 * SIZE_MAX_BYTES];
    uint8_t *exact = memcpy(malloc(size + !size), bytes, size); /* so that ASan sees an overrun */
    const Wire__Message *own = message_unpack(arena, exact, size);
    const Wire__Message *reference = arena_unpack(arena, &wire__message__descriptor, exact, size);

    free(exact);
    if (!reference)
        return false;
    assert_non_null(own);
    const size_t packed = wire__message__pack(reference, theirs);
    assert_int_equal(wire__message__pack(own, ours), packed);
    assert_memory_equal(ours, theirs, packed);
    return true;
}

static void any_batch_whole_or_spoilt_is_read_as_protobuf_reads_it(void **state)
{
    uint8_t bytes[SIZE_MAX_BYTES];
    struct arena arena = {0};
    uint32_t spoilt_but_taken = 0;

    for (uint32_t i = 0; i < MESSAGES; i++, arena_reset(&arena)) {
        const size_t size = pack_any_batch(&arena, bytes);

        assert_true(assert_same_as_protobuf(&arena, bytes, size));
        assert_null(message_unpack(&arena, bytes, size - 1));
        for (uint32_t j = 0; j < SPOILINGS; j++) {
            const size_t place = pick(size);
            const uint8_t kept = bytes[place];
            bytes[place] = (uint8_t)pick(256);
            spoilt_but_taken += assert_same_as_protobuf(&arena, bytes, size);
            bytes[place] = kept;
        }
    }
    assert_in_range(spoilt_but_taken, MESSAGES, MESSAGES * (SPOILINGS - 1));
    arena_clear(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_batch_whole_or_spoilt_is_read_as_protobuf_reads_it)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
