// The extension module: every RELAC_EXPORT, and the object through which numpy borrows a result's memory.
#include "binding.hpp"

namespace relac::binding {
namespace {

struct Buffer {
    PyObject_HEAD
    std::shared_ptr<void>* owner;
    void* data;
    Py_ssize_t bytes;
};

PyObject* buffer_type;
PyObject* from_buffer;

int lend(PyObject* self, Py_buffer* view, int flags) {
    const auto* buffer = reinterpret_cast<Buffer*>(self);
    return PyBuffer_FillInfo(view, self, buffer->bytes ? buffer->data : self, buffer->bytes, 0, flags);
}

void destroy(PyObject* self) {
    delete reinterpret_cast<Buffer*>(self)->owner;
    PyObject_Free(self);
    Py_DECREF(buffer_type);
}

}  // namespace

std::vector<PyMethodDef>& methods() {
    static std::vector<PyMethodDef> table;
    return table;
}

PyObject* to_array(std::shared_ptr<void> owner, void* data, size_t bytes, char kind, size_t width) {
    auto* buffer = PyObject_New(Buffer, reinterpret_cast<PyTypeObject*>(buffer_type));
    if (!buffer) return nullptr;
    buffer->owner = new std::shared_ptr<void>(std::move(owner));
    buffer->data = data;
    buffer->bytes = static_cast<Py_ssize_t>(bytes);
    const char dtype[] = {kind, static_cast<char>('0' + width), 0};
    return PyObject_CallFunction(from_buffer, "Ns", buffer, dtype);
}

}  // namespace relac::binding

PyMODINIT_FUNC PyInit__core() {
    using namespace relac::binding;
    static PyType_Slot slots[] = {
        {Py_bf_getbuffer, reinterpret_cast<void*>(lend)}, {Py_tp_dealloc, reinterpret_cast<void*>(destroy)}, {}};
    static PyType_Spec spec = {"relac._core.Buffer", sizeof(Buffer), 0, Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
    PyObject* numpy = PyImport_ImportModule("numpy");
    if (!numpy) return nullptr;
    from_buffer = PyObject_GetAttrString(numpy, "frombuffer");
    Py_DECREF(numpy);
    if (!from_buffer || !(buffer_type = PyType_FromSpec(&spec))) return nullptr;
    methods().push_back({});
    static PyModuleDef module = {
        PyModuleDef_HEAD_INIT, "_core", nullptr, -1, methods().data(), nullptr, nullptr, nullptr, nullptr};
    return PyModule_Create(&module);
}
