#include "tests/client/ctl/commands/trace/decoded.h"

/* Rewrites `8: 5` as `{"8": 5},` and `71 {` as `{"71": [`, so that each message is an array. */
#define TO_JSON                                                                                    \
    "set -o pipefail; echo '['; protoc --decode_raw < \"$0\" | sed -E"                             \
    " -e 's/^ *[}]$/{}]},/' -e 's/^ *([0-9]+): (.*)/{\"\\1\": \\2},/'"                             \
    " -e 's/^ *([0-9]+) [{]$/{\"\\1\": [/' && echo '{}]'"

#define FIELDS                                                                                     \
    "def each($n): .[] | .[$n | tostring] | values;"                                               \
    "def one($n): [each($n)] | if length == 1 then .[0] else error(\"field \\($n)\") end;"

enum {
    REALTIME = 1,
    BOOTTIME = 6
};

const char *decoded_trace_read(const char *path)
{
    harness_require("protoc");
    struct process *decoder = process_run("bash", "-c", TO_JSON, path);
    assert_status(decoder, 0);
    const char *raw = process_output(decoder);

    assert_json(raw, FIELDS "[each(1)] | all(one(58) == %d and one(10) > 0)", REALTIME);
    assert_json(raw,
                FIELDS "first(each(1)) | one(6) | one(2) == %d and"
                       " ([each(1) | select(one(2) > 0) | one(1)] | sort) == [%d, %d]",
                REALTIME, REALTIME, BOOTTIME);
    return json_query(
        raw, FIELDS "[each(1)] | sort_by(one(8)) | {"
                    "counters: map({time: (one(8) / 1e9)} + (each(71) | {gpu: "
                    "one(1), pid: one(2), size: one(3)})),"
                    "spills: map(each(11) | select(one(9) == 4) | {track: one(11), size: one(30)}),"
                    "tracks: map(each(60) | select(each(8) | one(3) == 3) | {id: one(1), name: "
                    "one(2), parent: ([each(5)][0] // 0)}),"
                    "processes: map({time: (one(8) / 1e9)} + (each(2) | each(1) | "
                    "{pid: one(1), uid: one(5), name: first(each(3))} +"
                    " ([[each(3)][1:][] | {argument: .}] | add)))}");
}
