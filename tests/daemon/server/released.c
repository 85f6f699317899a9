/* Old layers and clients must be understood for ever. Add to what is here; never change it. */
#include "tests/support/fake_layer.h"
#include "tests/support/harness.h"

#include <unistd.h>

/* clang-format off */
static const char version_1_layer[] =
    "\x14\0\0\0" "\x0a\x12" "\x08\x01"                      /* hello: version 1 */
        "\x12\x0e" "\x09" "token..." "\x12\x03" "old"       /* program: token, name */
    "\x4b\0\0\0" "\x12\x49"                                 /* batch */
        "\x12\x20" "\x08\x01" "\x6a\x1c"                    /* record 1: a device */
            "\x0a\x10" "sixteen byte id." "\x12\x03" "GPU"  /* uuid, name */
            "\x2a\x03" "\x08\x80\x20"                       /* a heap of 4096 bytes */
        "\x12\x09" "\x08\x02\x18\x01\x28\x08\x38\xe8\x07"   /* record 2: 1000 bytes */
        "\x12\x08" "\x08\x03\x18\x01\x28\x08\x38\x18"       /* record 3: 24 bytes */
        "\x12\x05" "\x08\x03\x18\x80\x01"                   /* record 3 is gone */
        "\x22\x05" "\x08\x80\x08\x18\x07"                   /* totals: peak 1024, 7 failures */
        "\xf8\x07\x80\x01";                                 /* a field that nobody knows */
/* clang-format on */

static void check_layer_is_understood(size_t piece)
{
    static struct fake_layer fake_layer;
    const size_t size = sizeof(version_1_layer) - 1;

    daemon_start();
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    for (size_t sent = 0; sent < size; sent += piece) {
        fake_layer_write(&fake_layer, version_1_layer + sent, min_u64(piece, size - sent));
        usleep(200); /* to make a separate read likely */
    }
    expect("top",
           "(.gpus[0] | .name == \"GPU\" and .heaps[0].size == 4096 and .heaps[0].used == 1000) and"
           "(process(%d) | .name == \"old\" and .rss == 1000 and .peak == 1024 and .failures == 7)",
           getpid());
    fake_layer_close(&fake_layer);
}

static void version_1_layer_is_understood(void **state)
{
    check_layer_is_understood(sizeof(version_1_layer));
}

static void frames_may_arrive_a_byte_at_a_time(void **state)
{
    check_layer_is_understood(1);
}

/* A line for each field and enum value that can be reached from a message, some more than once. */
static void describe(FILE *out, const ProtobufCMessageDescriptor *message)
{
    for (const ProtobufCFieldDescriptor *field = message->fields;
         field < message->fields + message->n_fields; field++) {
        const bool is_enum = field->type == PROTOBUF_C_TYPE_ENUM;
        const ProtobufCEnumDescriptor *values = field->descriptor;

        fprintf(out, "%s.%s %u type %d%s\n", message->short_name, field->name, field->id,
                field->type, field->label == PROTOBUF_C_LABEL_REPEATED ? " repeated" : "");
        if (field->type == PROTOBUF_C_TYPE_MESSAGE)
            describe(out, field->descriptor);
        for (unsigned i = 0; is_enum && i < values->n_values; i++)
            fprintf(out, "%s %d\n", values->values[i].name, values->values[i].value);
    }
}

/* With VKMEM_TEST_KEEP=1, today's list is left in the test's folder, to add from. */
static void released_fields_keep_their_numbers_and_types(void **state)
{
    const char *today = harness_path("fields.txt");
    FILE *out = fopen(today, "w");

    assert_non_null(out);
    describe(out, &wire__message__descriptor);
    describe(out, &wire__reply__descriptor);
    for (unsigned i = 0; i < wire__flag__descriptor.n_values; i++)
        fprintf(out, "%s %d\n", wire__flag__descriptor.values[i].name,
                wire__flag__descriptor.values[i].value);
    fclose(out);

    struct process *lost =
        process_run("grep", "-vxFf", today, SOURCE_DIR "/tests/daemon/server/released-fields.txt");
    assert_string_equal(process_output(lost), "");
    assert_status(lost, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(version_1_layer_is_understood),
        HARNESS_TEST(frames_may_arrive_a_byte_at_a_time),
        HARNESS_TEST(released_fields_keep_their_numbers_and_types),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
