/* An OpenGL program: draws a triangle, prints a checksum of it, and stays until its input ends. */
#include <EGL/egl.h>
#include <GL/gl.h>
#include <inttypes.h>
#include <stdio.h>

#define WIDTH 64

static EGLBoolean make_context(EGLDisplay display)
{
    static const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE,
                                    EGL_OPENGL_BIT, EGL_NONE};
    static const EGLint size[] = {EGL_WIDTH, WIDTH, EGL_HEIGHT, WIDTH, EGL_NONE};
    EGLConfig config;
    EGLint count;
    if (!eglInitialize(display, NULL, NULL) || !eglBindAPI(EGL_OPENGL_API) ||
        !eglChooseConfig(display, wanted, &config, 1, &count) || count == 0)
        return EGL_FALSE;
    EGLSurface surface = eglCreatePbufferSurface(display, config, size);
    return eglMakeCurrent(display, surface, surface,
                          eglCreateContext(display, config, EGL_NO_CONTEXT, NULL));
}

int main(void)
{
    if (!make_context(eglGetDisplay(EGL_DEFAULT_DISPLAY))) {
        fprintf(stderr, "painter: EGL error 0x%x\n", eglGetError());
        return 1;
    }
    glClear(GL_COLOR_BUFFER_BIT);
    glBegin(GL_TRIANGLES);
    for (int corner = 0; corner < 3; corner++) {
        glColor3ub(corner == 0 ? 255 : 0, corner == 1 ? 255 : 0, corner == 2 ? 255 : 0);
        glVertex2i(corner - 1, corner == 1 ? 1 : -1);
    }
    glEnd();

    static uint32_t pixels[WIDTH * WIDTH];
    glReadPixels(0, 0, WIDTH, WIDTH, GL_RGBA, GL_UNSIGNED_BYTE, pixels);
    if (pixels[WIDTH * WIDTH / 2 + WIDTH / 2] == pixels[WIDTH * WIDTH - 1]) {
        fputs("painter: nothing was drawn\n", stderr);
        return 1;
    }
    uint32_t checksum = 0;
    for (int i = 0; i < WIDTH * WIDTH; i++)
        checksum = checksum * 31 + pixels[i];
    printf("%s: checksum %08" PRIx32 "\n", glGetString(GL_RENDERER), checksum);
    fflush(stdout);
    while (getchar() != EOF)
        continue;
    return 0;
}
