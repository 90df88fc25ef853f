// Exposes plain C++ functions over flat arrays to Python, through the stable ABI of 3.11.
// nanobind's stable ABI starts at 3.12; this way one wheel serves every supported Python.
//
//     std::vector<int32_t> doubled(Span<const int32_t> values, Poll poll) { ... }
//     RELAC_EXPORT(doubled);
//
// Arguments: Span<const T> and Span<T> (C-contiguous arrays), integers, double, bool, Poll, shared_ptr<T>.
// Results: the same scalars, vector<T> (a numpy array, not copied), shared_ptr<T> (opaque), tuples of them, void.
// The function runs without the GIL.
#pragma once

#include <Python.h>
#include <unistd.h>

#include <cstring>
#include <memory>
#include <stdexcept>
#include <tuple>
#include <typeinfo>
#include <vector>

#include "span.hpp"

namespace relac {

// A Python exception is pending.
struct PythonError {};

// While Python exits, it ends a daemon thread that asks for the GIL by unwinding its stack, which would abort in a
// destructor and free Python objects without the GIL. Such a thread sleeps until the process is gone, as in 3.14.
template <class Step>
[[gnu::noinline]] void surviving_exit(Step step) {
    try {
        step();
    } catch (...) {
        for (;;) pause();
    }
}

// Call often, from the calling thread only. Throws on Ctrl-C or when the Python callback raises.
struct Poll {
    PyObject* callback;
    PyThreadState* state;

    void operator()(double progress = 0) const {
        PyObject* result;
        surviving_exit([&] {
            PyEval_RestoreThread(state);
            result = PyErr_CheckSignals() ? nullptr : PyObject_CallFunction(callback, "d", progress);
            Py_XDECREF(result);
            PyEval_SaveThread();
        });
        if (!result) throw PythonError{};
    }
};

namespace binding {

std::vector<PyMethodDef>& methods();
PyObject* to_array(std::shared_ptr<void> owner, void* data, size_t bytes, char kind, size_t width);

template <class T>
constexpr char kind_of = std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';

template <class T>
struct Argument {
    T value;
    explicit Argument(PyObject* object) {
        if constexpr (std::is_same_v<T, Poll>) value = Poll{object, PyThreadState_Get()};
        else if constexpr (std::is_floating_point_v<T>) value = PyFloat_AsDouble(object);
        else value = static_cast<T>(PyLong_AsLongLong(object));
        if (PyErr_Occurred()) throw PythonError{};
    }
};

template <class T>
struct Argument<Span<T>> {
    Py_buffer view;
    Span<T> value;
    explicit Argument(PyObject* object) {
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(object, &view, flags)) throw PythonError{};
        const char code = view.format[std::strlen(view.format) - 1];
        const char kind = std::strchr("fd", code) ? 'f' : std::strchr("bhilq", code) ? 'i' : 'u';
        const bool aligned = !view.len || reinterpret_cast<uintptr_t>(view.buf) % alignof(T) == 0;
        if (view.itemsize != sizeof(T) || kind != kind_of<T> || !aligned) {
            PyBuffer_Release(&view);
            PyErr_Format(PyExc_TypeError, "expected an aligned array of type %c%zu", kind_of<T>, sizeof(T));
            throw PythonError{};
        }
        value = {static_cast<T*>(view.buf), view.len / sizeof(T)};
    }
    Argument(const Argument&) = delete;
    ~Argument() { PyBuffer_Release(&view); }
};

template <class T>
struct Argument<std::shared_ptr<T>> {
    std::shared_ptr<T> value;
    explicit Argument(PyObject* object) {
        void* held = PyCapsule_GetPointer(object, typeid(T).name());
        if (!held) throw PythonError{};
        value = *static_cast<std::shared_ptr<T>*>(held);
    }
};

template <class T>
std::enable_if_t<std::is_arithmetic_v<T>, PyObject*> to_python(T value) {
    if constexpr (std::is_same_v<T, bool>) return PyBool_FromLong(value);
    else if constexpr (std::is_floating_point_v<T>) return PyFloat_FromDouble(value);
    else return PyLong_FromLongLong(static_cast<long long>(value));
}

template <class T>
PyObject* to_python(std::vector<T> values) {
    const auto owner = std::make_shared<std::vector<T>>(std::move(values));
    return to_array(owner, owner->data(), owner->size() * sizeof(T), kind_of<T>, sizeof(T));
}

template <class T>
PyObject* to_python(std::shared_ptr<T> value) {
    return PyCapsule_New(new std::shared_ptr<T>(std::move(value)), typeid(T).name(), [](PyObject* capsule) {
        delete static_cast<std::shared_ptr<T>*>(PyCapsule_GetPointer(capsule, typeid(T).name()));
    });
}

template <class... T>
PyObject* to_python(std::tuple<T...> values) {
    static constexpr char format[] = {'(', (static_cast<void>(sizeof(T)), 'N')..., ')', 0};
    return std::apply([](T&... value) { return Py_BuildValue(format, to_python(std::move(value))...); }, values);
}

struct WithoutGil {
    PyThreadState* state = PyEval_SaveThread();
    ~WithoutGil() {
        surviving_exit([this] { PyEval_RestoreThread(state); });
    }
};

template <class Result, class... Parameters, size_t... I>
PyObject* invoke(Result (*function)(Parameters...), PyObject* const* objects, std::index_sequence<I...>) {
    std::tuple<Argument<std::decay_t<Parameters>>...> arguments(objects[I]...);
    const auto run = [&] {
        const WithoutGil released;
        return function(std::get<I>(arguments).value...);
    };
    if constexpr (std::is_void_v<Result>) return run(), Py_NewRef(Py_None);
    else return to_python(run());
}

template <class Result, class... Parameters>
PyObject* call(Result (*function)(Parameters...), PyObject* const* objects, size_t count) {
    if (count != sizeof...(Parameters))
        return PyErr_Format(PyExc_TypeError, "expected %zu arguments", sizeof...(Parameters));
    try {
        return invoke(function, objects, std::index_sequence_for<Parameters...>{});
    } catch (const PythonError&) {
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::length_error&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_ValueError, error.what());
    }
    return nullptr;
}

template <auto function>
bool add(const char* name) {
    PyObject* (*wrapper)(PyObject*, PyObject* const*, Py_ssize_t) =
        [](PyObject*, PyObject* const* objects, Py_ssize_t count) { return call(function, objects, count); };
    methods().push_back({name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(wrapper)), METH_FASTCALL, ""});
    return true;
}

}  // namespace binding
}  // namespace relac

#define RELAC_EXPORT(function) static const bool exported_##function = relac::binding::add<function>(#function)
