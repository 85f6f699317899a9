#include "client/ctl/tui/terminal.h"

#include "client/ctl/output/display.h"
#include "common/text.h"
#include "common/util.h"

#include <curses.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <term.h>
#include <termios.h>
#include <unistd.h>

enum {
    DEFAULT = -1,
    ESCAPE_DELAY_MS = 50
};

static const struct {
    short foreground;
    short background;
    attr_t with_colour;
    attr_t without;
} styles[STYLE_COUNT] = {
    [STYLE_PLAIN] = {DEFAULT, DEFAULT, A_NORMAL, A_NORMAL},
    [STYLE_STRONG] = {DEFAULT, DEFAULT, A_BOLD, A_BOLD},
    [STYLE_FAINT] = {DEFAULT, DEFAULT, A_DIM, A_DIM},
    [STYLE_LABEL] = {COLOR_CYAN, DEFAULT, A_NORMAL, A_NORMAL},
    [STYLE_GOOD] = {COLOR_GREEN, DEFAULT, A_NORMAL, A_NORMAL},
    [STYLE_NOTICE] = {COLOR_YELLOW, DEFAULT, A_BOLD, A_BOLD},
    [STYLE_ALARM] = {COLOR_RED, DEFAULT, A_BOLD, A_BOLD},
    [STYLE_HEADER] = {COLOR_BLACK, COLOR_GREEN, A_NORMAL, A_BOLD | A_UNDERLINE},
    [STYLE_SORTED] = {COLOR_BLACK, COLOR_CYAN, A_NORMAL, A_BOLD | A_REVERSE},
    [STYLE_SELECTED] = {COLOR_BLACK, COLOR_CYAN, A_NORMAL, A_REVERSE},
    [STYLE_KEY_BAR] = {COLOR_BLACK, COLOR_CYAN, A_NORMAL, A_REVERSE},
    [STYLE_BANNER] = {COLOR_BLACK, COLOR_YELLOW, A_NORMAL, A_BOLD | A_REVERSE},
};

static const int fatal_signals[] = {
    SIGHUP,  SIGINT,  SIGQUIT, SIGILL,  SIGABRT, SIGBUS,  SIGFPE,  SIGUSR1,
    SIGSEGV, SIGUSR2, SIGPIPE, SIGALRM, SIGTERM, SIGXCPU, SIGTRAP, SIGSYS,
};

static SCREEN *screen;
static bool coloured;
static bool has_pointer;
static struct point pointer;
static MEVENT presses[8]; /* of mouse buttons, not yet read */
static size_t press_count;

/* endwin() is not safe in a signal handler, so what it would do is worked out beforehand. */
static struct termios shell_modes;
static char restore_sequence[256];
static struct sigaction old_actions[ARRAY_SIZE(fatal_signals)];

bool terminal_is_capable(void)
{
    int error;

    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO) ||
        setupterm(NULL, STDOUT_FILENO, &error) != OK)
        return false;
    const bool capable = tigetstr("cup");
    del_curterm(cur_term);
    return capable;
}

static void restore_and_die(int number)
{
    /* Nothing can be done about a terminal that takes no more. */
    (void)!write(STDOUT_FILENO, restore_sequence, strlen(restore_sequence));
    tcsetattr(STDOUT_FILENO, TCSANOW, &shell_modes);
    raise(number);
}

static int add_to_restore_sequence(int byte)
{
    const size_t length = strlen(restore_sequence);

    if (length + 1 < sizeof(restore_sequence))
        restore_sequence[length] = (char)byte;
    return byte;
}

static void compose_restore_sequence(void)
{
    static const char *const capabilities[] = {"sgr0", "op", "cnorm", "rmkx", "rmcup"};

    for (size_t i = 0; i < ARRAY_SIZE(capabilities); i++)
        if (tigetstr(capabilities[i]))
            tputs(tigetstr(capabilities[i]), 1, add_to_restore_sequence);
    /* terminfo has no entry for this. ncurses sends these wherever there is a mouse key. */
    if (tigetstr("kmous"))
        tputs("\033[?1006;1000l", 1, add_to_restore_sequence);
}

/* Before ncurses starts, which then leaves these signals to us. An ignored one stays ignored. */
static void catch_fatal_signals(void)
{
    const struct sigaction action = {.sa_handler = restore_and_die, .sa_flags = (int)SA_RESETHAND};

    for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++) {
        sigaction(fatal_signals[i], NULL, &old_actions[i]);
        if (old_actions[i].sa_handler != SIG_IGN)
            sigaction(fatal_signals[i], &action, NULL);
    }
}

static void start_colours(void)
{
    const char *no_color = getenv("NO_COLOR");

    coloured = !(no_color && *no_color) && has_colors() && start_color() == OK &&
               use_default_colors() == OK;
    for (short style = 1; coloured && style < STYLE_COUNT; style++)
        init_pair(style, styles[style].foreground, styles[style].background);
}

bool terminal_open(void)
{
    tcgetattr(STDOUT_FILENO, &shell_modes);
    catch_fatal_signals();
    /* With either exported, ncurses would keep that size whatever became of the window. */
    unsetenv("COLUMNS");
    unsetenv("LINES");
    screen = newterm(NULL, stdout, stdin);
    if (!screen) {
        terminal_close();
        return false;
    }
    compose_restore_sequence();
    start_colours();
    cbreak();
    noecho();
    nonl();
    keypad(stdscr, true);
    set_escdelay(ESCAPE_DELAY_MS);
    mouseinterval(0);
    curs_set(0);
    return true;
}

void terminal_close(void)
{
    if (screen) {
        endwin();
        delscreen(screen);
        screen = NULL;
    }
    for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++)
        sigaction(fatal_signals[i], &old_actions[i], NULL);
}

void terminal_use_mouse(bool use)
{
    if (use != has_pointer)
        mousemask(use ? BUTTON1_PRESSED | BUTTON1_RELEASED | BUTTON4_PRESSED | BUTTON5_PRESSED : 0,
                  NULL);
    has_pointer = use;
}

struct point terminal_pointer(void)
{
    return pointer;
}

/* Events that arrive together, as those of a double click may, come as one key and newest first. */
static void gather_mouse(void)
{
    for (MEVENT event; getmouse(&event) == OK && event.bstate;)
        if ((event.bstate & (BUTTON1_PRESSED | BUTTON4_PRESSED | BUTTON5_PRESSED)) &&
            press_count < ARRAY_SIZE(presses))
            presses[press_count++] = event;
}

static int read_mouse(void)
{
    if (!press_count)
        return TERMINAL_IGNORED;
    const MEVENT *event = &presses[--press_count];
    if (!(event->bstate & BUTTON1_PRESSED))
        return event->bstate & BUTTON4_PRESSED ? TERMINAL_WHEEL_UP : TERMINAL_WHEEL_DOWN;
    pointer = (struct point){event->y, event->x};
    return TERMINAL_CLICK;
}

/* A key that terminfo does not know comes as Esc and some letters, which must not act as keys. */
static int read_escape(void)
{
    wint_t next;

    timeout(0);
    const int kind = get_wch(&next);
    if (kind == KEY_CODE_YES)
        ungetch((int)next);
    else if (kind == OK && next != '[' && next != 'O')
        unget_wch((wchar_t)next);
    if (kind != OK || (next != '[' && next != 'O'))
        return TERMINAL_ESCAPE;

    while (get_wch(&next) == OK && next >= ' ' && next < '@')
        continue;
    return TERMINAL_IGNORED;
}

int terminal_read(int timeout_ms)
{
    wint_t key;

    if (press_count)
        return read_mouse();
    timeout(timeout_ms);
    const int kind = get_wch(&key);
    if (kind == KEY_CODE_YES && key == KEY_MOUSE) {
        gather_mouse();
        return read_mouse();
    }
    if (kind == OK && key == TERMINAL_ESCAPE)
        return read_escape();
    if (kind != ERR)
        return kind == KEY_CODE_YES ? TERMINAL_KEY((int)key) : (int)key;

    /* Where SIGHUP is ignored, this is the only sign of a hang-up. */
    struct pollfd input = {.fd = STDIN_FILENO};
    return poll(&input, 1, 0) > 0 ? TERMINAL_GONE : TERMINAL_TIMEOUT;
}

int terminal_rows(void)
{
    return LINES;
}

int terminal_columns(void)
{
    return COLS;
}

void terminal_begin_frame(void)
{
    erase();
}

void terminal_end_frame(void)
{
    move(LINES - 1, 0);
    refresh();
}

int terminal_put(int y, int x, enum style style, const char *text)
{
    if (y < 0 || y >= LINES || x < 0 || x >= COLS)
        return x;

    const struct fitted fitted = display_fit(text, COLS - x);
    attr_set(coloured ? styles[style].with_colour : styles[style].without,
             (short)(coloured ? style : 0), NULL);
    mvaddstr(y, x, fitted.text);
    return x + fitted.width;
}

int terminal_putf(int y, int x, enum style style, const char *format, ...)
{
    char text[DISPLAY_LINE_MAX];

    TEXT_FORMAT(text, format);
    return terminal_put(y, x, style, text);
}

int terminal_repeat(int y, int x, enum style style, const char *glyph, int count)
{
    while (count-- > 0)
        x = terminal_put(y, x, style, glyph);
    return x;
}

int terminal_put_wrapped(int y, int x, int rows, enum style style, const char *text)
{
    int row = 0;

    for (; *text && row < rows; row++) {
        const size_t length = row + 1 < rows ? display_line_length(text, COLS - x) : strlen(text);
        terminal_putf(y + row, x, style, "%.*s", (int)length, text);
        text += length + strspn(text + length, " ");
    }
    return row;
}

int terminal_share(uint64_t part, uint64_t whole, int steps)
{
    if (part >= whole)
        return part ? steps : 0;
    const double exact = (double)part / (double)whole * steps;
    return (int)exact + ((int)exact < exact);
}

const char *terminal_glyph(const char *unicode, const char *ascii)
{
    return display_is_unicode() ? unicode : ascii;
}
