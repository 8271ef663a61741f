const [form, chooser, status, board] = ["form", "[type=file]", "output", "ul"].map((it) => document.querySelector(it));
const socket = new WebSocket(`ws://${location.host}/live`);

socket.onopen = () => (status.value = "Live");
socket.onclose = () => (status.value = "Disconnected");
socket.onmessage = ({ data }) => {
  const { note, picture } = JSON.parse(data);
  const pin = document.createElement("li");
  pin.append(note ?? Object.assign(new Image(), { src: picture, alt: "A pinned picture" }));
  board.prepend(pin);
};

form.onsubmit = (event) => {
  event.preventDefault();
  socket.send(form.note.value);
  form.reset();
};

chooser.onchange = async () => {
  const body = new FormData();
  body.append("picture", chooser.files[0]);
  const response = await fetch("/pictures", { method: "POST", body });
  status.value = response.ok ? "Live" : await response.text();
  chooser.value = "";
};
