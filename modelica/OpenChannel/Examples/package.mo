within OpenChannel;
package Examples "Channels to run and to copy"
  extends Icons.Runnables;
end Examples;
