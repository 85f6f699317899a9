#include "client/ctl/output/outfile.h"
#include "tests/support/harness.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static struct outfile *begin(const char *path, const char *text)
{
    struct outfile *file;

    assert_int_equal(outfile_open(&file, path), 0);
    fputs(text, outfile_stream(file));
    return file;
}

static const char *path_in_own_folder(const char *name)
{
    mkdir(harness_path("out"), 0755);
    return harness_path(harness_format("out/%s", name));
}

static void assert_folder_holds(const char *names)
{
    assert_string_equal(process_output(process_run("ls", "-A", harness_path("out"))), names);
}

static void a_file_changes_only_when_committed_and_keeps_its_mode(void **state)
{
    const char *path = path_in_own_folder("file");
    struct stat after;

    harness_write(path, "old");
    assert_int_equal(chmod(path, 0640), 0);
    struct outfile *file = begin(path, "new");
    fflush(outfile_stream(file));
    assert_string_equal(harness_read(path), "old");

    assert_int_equal(outfile_commit(file), 0);
    assert_string_equal(harness_read(path), "new");
    assert_int_equal(stat(path, &after), 0);
    assert_int_equal(after.st_mode & 0777, 0640);
    assert_folder_holds("file\n");
}

static void a_discarded_file_leaves_nothing(void **state)
{
    outfile_discard(begin(path_in_own_folder("file"), "half"));
    assert_folder_holds("");
}

static void a_failed_write_keeps_the_old_file(void **state)
{
    const char *path = path_in_own_folder("file");
    struct rlimit usual;

    harness_write(path, "old");
    struct outfile *file = begin(path, "more than four bytes");
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){4, usual.rlim_max});
    const int error = outfile_commit(file);
    setrlimit(RLIMIT_FSIZE, &usual);

    assert_int_equal(error, -EFBIG);
    assert_string_equal(harness_read(path), "old");
    assert_folder_holds("file\n");
}

static void links_are_followed_even_to_a_file_that_is_not_there_yet(void **state)
{
    const char *first = path_in_own_folder("first");
    struct stat link;

    assert_int_equal(symlink("second", first), 0);
    assert_int_equal(symlink("../target", path_in_own_folder("second")), 0);
    assert_int_equal(outfile_commit(begin(first, "text")), 0);
    assert_string_equal(harness_read(harness_path("target")), "text");
    assert_int_equal(lstat(first, &link), 0);
    assert_true(S_ISLNK(link.st_mode));
}

static void a_fifo_is_written_in_place(void **state)
{
    const char *path = harness_path("fifo");

    assert_int_equal(mkfifo(path, 0600), 0);
    struct process *reader = process_start("cat", path);
    assert_int_equal(outfile_commit(begin(path, "through")), 0);
    assert_status(reader, 0);
    assert_string_equal(process_output(reader), "through");
}

static void a_descriptor_open_on_a_file_is_added_to(void **state)
{
    const char *path = harness_path("log");

    harness_write(path, "before ");
    const int fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
    assert_int_equal(outfile_commit(begin(harness_format("/dev/fd/%d", fd), "during ")), 0);
    assert_int_equal(write(fd, "after", 5), 5);
    close(fd);
    assert_string_equal(harness_read(path), "before during after");
}

static void impossible_paths_fail_at_once(void **state)
{
    struct outfile *file;

    assert_int_equal(outfile_open(&file, harness_path("missing/file")), -ENOENT);
    assert_int_equal(outfile_open(&file, path_in_own_folder("")), -EISDIR);
    assert_int_equal(symlink("loop", harness_path("loop")), 0);
    assert_int_equal(outfile_open(&file, harness_path("loop")), -ELOOP);
    assert_null(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_file_changes_only_when_committed_and_keeps_its_mode),
        HARNESS_TEST(a_discarded_file_leaves_nothing),
        HARNESS_TEST(a_failed_write_keeps_the_old_file),
        HARNESS_TEST(links_are_followed_even_to_a_file_that_is_not_there_yet),
        HARNESS_TEST(a_fifo_is_written_in_place),
        HARNESS_TEST(a_descriptor_open_on_a_file_is_added_to),
        HARNESS_TEST(impossible_paths_fail_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
